// Signs in, and shows what the address asks for: a job, a job to change, or the start.

import { $, api, follow, guarded, showError } from "./common.js";
import { addFiles, startFrom } from "./draft.js";
import { showJob, showJobs } from "./jobs.js";

async function begin() {
  const query = new URLSearchParams(location.search);
  if (query.has("job")) return follow(query.get("job"), showJob);
  const [health] = await Promise.all([api("v1/health"), showJobs()]);
  $("start").hidden = false;
  $("upload-limit").textContent = +(health.upload_limit_bytes / 2 ** 20).toPrecision(3);
  if (query.has("again")) await startFrom(query.get("again"));
}

document.ondragover = (event) => { event.preventDefault(); $("drop").classList.add("over"); };
document.ondragleave = () => $("drop").classList.remove("over");
document.ondrop = guarded(async (event) => {
  event.preventDefault();
  $("drop").classList.remove("over");
  if (!$("start").hidden) await addFiles([...event.dataTransfer.files]);
});
$("sign-in").onsubmit = guarded(async (event) => {
  event.preventDefault();
  const response = await fetch("v1/session", { method: "POST", headers: { Authorization: `Bearer ${$("token").value.trim()}` } });
  if (!response.ok) throw new Error("That is not this server's token.");
  $("sign-in").hidden = true;
  showError("");
  await begin();
});
guarded(begin)();
