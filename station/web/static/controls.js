// Buttons and dialogs. Each sends one command, once: nothing here is ever retried.

import { $, html } from "./dom.js";

const IDLE_MS = 120_000;

/** Resolves to null, or to the sentence that says why not. */
export async function send(command) {
  try {
    const answer = await fetch(new URL("/command", location.origin), {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(command),
    });
    return (await answer.json()).error;
  } catch {
    return "The station did not answer. Look at the screen before you try again.";
  }
}

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog[open]")) dialog.close();
}

/** `now` gives the view on the screen and its id. `say` shows a passing message. */
export function wireControls(now, say) {
  addEventListener("click", async ({ target }) => {
    const button = target.closest("button");
    if (!button) return;
    const { opens, command, bolt, partId } = button.dataset;
    if (button.matches(".close") || command) closeDialogs();
    if (opens) open($(opens), now().view);
    if (command) say(await send({ command, bolt, part_id: partId, seen: now().seen }));
  });
  for (const dialog of document.querySelectorAll("dialog")) wireDialog(dialog, say);
}

function wireDialog(dialog, say) {
  const form = dialog.firstElementChild;
  const problem = form.querySelector(".problem");
  let timer;
  dialog.onfocusin = dialog.oninput = dialog.onpointerdown = () => {
    clearTimeout(timer);
    timer = setTimeout(() => dialog.close(), IDLE_MS);
  };
  dialog.onclose = () => {
    if (dialog.open) return;
    form.reset(); // no password stays behind
    problem.textContent = "";
    document.activeElement.blur();
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    const { value, dataset } = event.submitter;
    form.ariaBusy = "true";
    problem.textContent = "";
    const fields = new FormData(form);
    const vouched = fields.getAll("vouched");
    problem.textContent = await send({ ...Object.fromEntries(fields), vouched, command: value, ...dataset });
    form.ariaBusy = "false";
    if (problem.textContent) return;
    dialog.close();
    if (dataset.fault) say(`Coming up: ${event.submitter.textContent.toLowerCase()}.`);
  };
}

function open(dialog, view) {
  if (dialog.id === "supervisor") prepareSupervisor(view);
  dialog.showModal();
  dialog.oninput();
}

/** The part is fixed when the dialog opens, so that a decision cannot reach the next one. */
function prepareSupervisor({ part, tools }) {
  $("decision").hidden = !["working", "held"].includes(part?.status);
  $("decision").querySelector("[name=part_id]").value = part?.id ?? "";
  $("decided-part").textContent = `Reason, for part ${part?.id}`;
  $("release").hidden = $("why-held").hidden = part?.status !== "held";
  $("why-held").textContent = `Held: ${part?.why_held}.`;
  const doubts = (part?.in_doubt ?? []).map((name) =>
    html("label", { class: "choice" }, html("input", { type: "checkbox", name: "vouched", value: name }), name));
  $("doubts").hidden = !doubts.length;
  $("doubts").replaceChildren(html("span", {}, "Tick each bolt that you checked and found good. The others are done again."), ...doubts);
  $("locks").replaceChildren(...tools.map(({ name, locked }) =>
    html("button", { value: locked ? "unlock" : "lock", "data-tool": name }, `${locked ? "Unlock" : "Lock"} ${name}`)));
}
