"""Looking at a lake, and scoring it, in a browser."""

from typing import TYPE_CHECKING

from sleeplake.lake.reviewing import Reviewing
from sleeplake.store.recording import load_recording

if TYPE_CHECKING:
    from sleeplake.viewer.server import Viewer


class Viewing(Reviewing):
    def view(
        self,
        recording: str | None = None,
        *,
        analysis: str | None = None,
        port: int | None = None,
        browser: bool = True,
        read_only: bool = False,
        blind: bool = False,
    ) -> "Viewer":
        """Start the viewer, in which any night can be seen, scored and marked, and return at once.

        It opens on the cohort or on `recording`, with the results of `analysis`, on `port` or a
        free one. Only this machine can reach it, and only with the whole address, which is
        ``url``. It runs until ``stop()`` or the end of Python; a script can ``wait()`` for it.
        With `blind`, that address opens nights with other scorings and events hidden.

        >>> viewer = lake.view("s01", browser=False)
        >>> viewer.url
        'http://127.0.0.1:.../#recording=s01'
        >>> viewer.stop()
        """
        from sleeplake.viewer.server import Viewer
        from sleeplake.viewer.study import Study

        study = Study(self._layout, analysis=analysis, read_only=read_only)
        id = None if recording is None else load_recording(self._layout, recording).id
        viewer = Viewer(study, recording=id, port=port, blind=blind)
        if browser:
            viewer.open_browser()
        return viewer
