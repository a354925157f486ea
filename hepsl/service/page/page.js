// Signs in, and shows what the address asks for: a job, a job to change, or the start.

import { $, api, guarded, jobUrl, request, showError } from "./common.js";
import { addFiles, read, startFrom } from "./draft.js";
import { droppedFiles, held } from "./files.js";
import { showJobs, watchJob, watchJobs } from "./jobs.js";

async function begin() {
  const query = new URLSearchParams(location.search);
  if (query.has("open")) {
    // The link to a job's file has led here, for the sign-in.
    await api("v1/jobs?limit=1");
    history.replaceState(null, "", `?job=${encodeURIComponent(query.get("job"))}`);
    location.assign(jobUrl(query.get("job"), query.get("open")));
  }
  if (query.has("job")) return watchJob(query.get("job"));
  const [health] = await Promise.all([api("v1/health"), showJobs()]);
  watchJobs();
  $("start").hidden = false;
  held.limit = health.upload_limit_bytes;
  $("upload-limit").textContent = +(held.limit / 2 ** 20).toPrecision(3);
  if (held.files.length || held.example) await read();
  else if (query.has("again")) await startFrom(query.get("again"));
}

// The second click of a double click would confirm the first, or meet the button that has moved into its place.
document.addEventListener("click", (event) => event.detail > 1 && event.target.closest("button") && event.stopPropagation(), true);
document.ondragover = (event) => { event.preventDefault(); $("drop").classList.add("over"); };
document.ondragleave = () => $("drop").classList.remove("over");
document.ondrop = guarded(async (event) => {
  event.preventDefault();
  $("drop").classList.remove("over");
  if (!$("start").hidden) await addFiles(await droppedFiles(event.dataTransfer));
});
$("sign-in").onsubmit = guarded(async (event) => {
  event.preventDefault();
  // A header holds only ASCII, as the token does.
  const headers = { Authorization: `Bearer ${$("token").value.trim().replace(/[^!-~]/g, " ")}` };
  await request("v1/session", { method: "POST", headers }).catch((error) => {
    throw error.status === 401 ? new Error("That is not this server's token.") : error;
  });
  $("sign-in").hidden = true;
  showError("");
  await begin();
});
guarded(begin)();
