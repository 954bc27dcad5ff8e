// Small helpers for the page. Text from the lake is only ever set as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Give a select these [value, text] choices. An open list stays open if they are the same. */
export function offer(select, choices, value) {
  const signature = JSON.stringify(choices);
  if (select.dataset.choices !== signature) {
    select.dataset.choices = signature;
    select.replaceChildren(...choices.map(([value, text]) => new Option(text, value)));
  }
  select.value = value;
}

export function notify(text) {
  byId("notice").firstElementChild.textContent = text;
  byId("notice").hidden = !text;
}

/** A cleared canvas's context, in CSS pixels and sharp on any screen. */
export function penOf(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}

export function write(
  pen,
  text,
  x,
  y,
  { colour = "#555", align = "left", room, squeeze = 1 } = {},
) {
  pen.fillStyle = colour;
  pen.textAlign = align;
  let shown = text;
  while (room !== undefined && shown.length > 1 && pen.measureText(shown).width > squeeze * room) {
    shown = `${shown.slice(0, -2)}…`;
  }
  pen.fillText(shown, x, y, room);
}

export function fill(pen, colour, x, y, width, height) {
  pen.fillStyle = colour;
  pen.fillRect(x, y, width, height);
}

/** Stretch an ImageData over a rectangle. */
export function paste(pen, image, x, y, width, height) {
  const sheet = new OffscreenCanvas(image.width, image.height);
  sheet.getContext("2d").putImageData(image, 0, 0);
  pen.imageSmoothingEnabled = width < image.width;
  pen.drawImage(sheet, x, y, width, height);
}

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export const clamp = (value, least, most) => Math.max(least, Math.min(value, most));
