// A job that was sent, on its own page and in the list.

import { $, api, counted, element, follow, guarded, isActive, jobUrl, pause, request, row, showError } from "./common.js";
import { diagnosticItems, faultMessage, isWarning } from "./messages.js";

const LISTED_KINDS = ["release", "grid", "fit", "convert", "validate", "check"];
const PAGE_SIZE = 15;
const LIST_POLL_MS = 3000;
const CONFIRM_MS = 600;
// What became of the user's own entries is said beside the report, which few read to its end.
const ABOUT_ENTRIES = ["comment_kept", "prefix_shortened", "upload_unused", "idle_option", "unused_read_option"];
const MOST_NAMED_FILES = 3;
const FORMS = { sl: "SL", slls: "SLLS", measurement: "Summary" };
const CHOICES = { source: "model", member: "model", patch: "signal", signal: "yields", poi: "parameters of interest" };

let listed = PAGE_SIZE;
let refresh;

const badge = ([text, tone]) => element("span", { className: `badge ${tone}` }, text);
const formName = (verdict) => [verdict.folder, FORMS[verdict.form]].filter(Boolean).join(" ");
const recordName = (verdict) => [verdict.folder, `${verdict.form}.json`].filter(Boolean).join("/");

function ofForm({ passed, partial }) {
  if (passed === null) return ["not validated against a full model", "mixed"];
  if (!passed) return ["failed", "bad"];
  return partial ? ["passed (partial)", "mixed"] : ["passed", "good"];
}

// Green only if there is nothing else to know.
function ofJob(job) {
  if (job.state !== "done") return [job.state, job.state === "failed" ? "bad" : ""];
  if (job.passed === null) return job.exit_status ? ["done, with failures", "mixed"] : ["done", ""];
  if (!job.passed) return ["did not pass", "bad"];
  if (job.verdicts.length && job.verdicts.every((verdict) => !verdict.passed)) return ofForm({ passed: null });
  const passing = job.verdicts.filter((verdict) => verdict.passed);
  if (passing.length < job.verdicts.length) return [`${passing.length} of ${job.verdicts.length} forms passed`, "mixed"];
  return ofForm({ passed: true, partial: passing.some((verdict) => verdict.partial) });
}

function fileNames({ files }) {
  const more = files.length - MOST_NAMED_FILES;
  return more > 1 ? `${files.slice(0, MOST_NAMED_FILES).join(", ")} and ${more} more` : files.join(", ");
}

function titleOf(job) {
  const kind = job.kind[0].toUpperCase() + job.kind.slice(1);
  return job.options.title ? `${kind}: ${job.options.title}` : `${kind} of ${fileNames(job)}`;
}

function choicesOf(job) {
  const shown = (value) => (value?.constructor === Object ? Object.keys(value).join(", ") : [value].flat().join(", "));
  const { title, ...options } = job.options;
  if (options.control_region) delete options.signal_region;
  const texts = Object.entries(options).filter(([, value]) => shown(value)).map(([key, value]) => {
    const name = CHOICES[key] || key.replaceAll("_", " ");
    return value === true ? name : `${name}: ${shown(value)}`;
  });
  return [...(title ? [fileNames(job)] : []), ...texts].join(" · ");
}

const isShared = (job) => job.other_submitters + job.yours > 1;

function sharing({ yours, other_submitters: others }) {
  if (!yours) return others ? "Someone else submitted this job." : "";
  if (!others) return "";
  return `This job is shared: ${counted(others, "other user has", "other users have")} submitted the same files and choices. Deleting it takes it only off your list.`;
}

function deleteButton(job, afterwards) {
  if (isShared(job) && !job.yours) return "";
  const button = element("button", { type: "button" }, "Delete");
  const whose = !job.other_submitters ? "" : job.yours ? " It stays for the others" : " It is someone else's";
  const arm = (isArmed) => Object.assign(button, { className: isArmed ? "danger" : "", textContent: isArmed ? `Really delete?${whose}` : "Delete" });
  button.onblur = () => arm(false);
  button.onclick = guarded(async () => {
    // Two quick taps, which a browser may not count as a double click, are no confirmation either.
    if (button.ariaDisabled) return;
    if (!button.className) {
      arm(true).ariaDisabled = "true";
      await pause(CONFIRM_MS);
      button.ariaDisabled = null;
      return;
    }
    await request(jobUrl(job.id), { method: "DELETE" }).catch((error) => error.status === 404 || Promise.reject(error));
    await afterwards();
  });
  button.onkeydown = (event) => !event.repeat;
  return button;
}

function download(job, name, text = name, className = "button") {
  return element("a", { href: jobUrl(job.id, "outputs", name), download: name.replaceAll("/", "-"), className }, text);
}

function verdictCard(job, verdict) {
  const name = recordName(verdict);
  const [, tone] = ofForm(verdict);
  const isMade = job.outputs.includes(name);
  const meaning = {
    good: "Within the tolerances, and in the submission.",
    mixed: verdict.passed ? "In the submission, but not tried on other signals: it may be wrong for them." : "In the submission. Its source is itself simplified.",
    bad: isMade ? "Not in the submission. The report says why; do not publish it." : "It could not be made. The report says why.",
  };
  const gaussian = { true: " Its plain Gaussian passes too.", false: " Its plain Gaussian fails." }[verdict.gaussian_passed] ?? "";
  const link = verdict.passed !== false ? download(job, name) : download(job, name, `${name} (failed validation)`, "button danger");
  return element(
    "li",
    { className: tone },
    element("p", {}, element("b", {}, formName(verdict)), " ", badge(ofForm(verdict))),
    element("p", { className: "quiet" }, meaning[tone] + gaussian),
    element("p", {}, ...(isMade ? [link] : [])),
  );
}

function downloads(job) {
  const records = job.verdicts.map(recordName);
  const names = job.outputs.filter((name) => !name.includes("/") && name !== "hepdata.zip" && !records.includes(name));
  const isUnvalidated = (name) => /^(sl|slls|measurement)\.json$/.test(name);
  const links = names.map((name) => download(job, name, isUnvalidated(name) ? `${name} (not validated)` : name));
  if (job.outputs.includes("hepdata.zip")) links.unshift(download(job, "hepdata.zip", "Download the HEPData submission", "button main"));
  for (const name of job.outputs.filter((output) => /^([^/]+\/)?report\.html$/.test(output) && !output.startsWith("hepdata/"))) {
    const text = name.includes("/") ? `Open the report of ${name.split("/")[0]}` : "Open the report";
    links.push(element("a", { href: jobUrl(job.id, "outputs", name), target: "_blank", className: "button" }, text));
  }
  return links;
}

function showProgress(job) {
  const { task, done, total } = job.progress || { task: job.state === "queued" ? "Waiting in the queue" : "Starting" };
  $("working").hidden = !isActive(job);
  $("task").textContent = total ? `${task}: ${done} of ${total}` : task;
  if (total) Object.assign($("bar"), { max: total, value: done });
  else $("bar").removeAttribute("value");
}

function showDeleted() {
  $("job").hidden = false;
  Object.assign($("state"), { textContent: "deleted", className: "badge" });
  for (const part of $("job").querySelectorAll(":scope > :not(h2, #job-choices, #job-actions), #again, #job-delete")) part.hidden = true;
  showError("This job is no longer on the server. It was deleted, or has passed the time for which jobs are kept.");
}

const problemOf = (job) => job.error && faultMessage(job.fault ?? { cause: job.error, options: [] });

// Also after its end, since another user may delete or share it.
export async function watchJob(id) {
  let shown, problem;
  const show = (job) => {
    const key = JSON.stringify([job.state, job.yours, job.other_submitters]);
    if (key !== shown) showJob(job);
    shown = key;
    showProgress(job);
    // Only an error that came from elsewhere is replaced, so that this one can be selected and copied.
    if (!problem?.isConnected) showError((problem = problemOf(job)));
  };
  try {
    for (;;) {
      await follow(id, show);
      do await pause(LIST_POLL_MS);
      while (document.hidden);
    }
  } catch (error) {
    if (error.status !== 404) throw error;
    showDeleted();
  }
}

function showJob(job) {
  const [text, tone] = ofJob(job);
  if ($("job").hidden) {
    $("job").hidden = false;
    document.title = $("job-title").textContent = titleOf(job);
    $("job-choices").textContent = choicesOf(job);
    $("link").value = location.href;
    Object.assign($("again"), { href: `?again=${job.id}`, hidden: !["release", "grid", "fit"].includes(job.kind) });
    $("cancel").onclick = guarded(() => api(jobUrl(job.id, "cancel"), { method: "POST" }));
  }
  $("job-delete").replaceChildren(deleteButton(job, () => location.assign(".")));
  $("sharing").textContent = sharing(job);
  $("cancel").hidden = isShared(job);
  $("to-form").before($("error"));
  $("to-form").hidden = $("again").hidden || !(job.error || job.diagnostics.some(isWarning));
  $("again").classList.toggle("main", job.state === "failed");
  Object.assign($("state"), { textContent: text, className: `badge ${tone}` });
  $("verdicts").replaceChildren(...job.verdicts.map((verdict) => verdictCard(job, verdict)));
  $("downloads").replaceChildren(...downloads(job));
  const hasReport = job.outputs.includes("report.html");
  Object.assign($("summary"), { hidden: hasReport || !job.summary, textContent: job.summary });
  $("job-notes").replaceChildren(...diagnosticItems(job.diagnostics.filter((one) => !hasReport || isWarning(one) || ABOUT_ENTRIES.includes(one.code))));
  if (hasReport && $("report").hidden) Object.assign($("report"), { hidden: false, src: jobUrl(job.id, "outputs/report.html") });
}

function listRow(job) {
  const named = (verdict) => badge([`${formName(verdict)} ${ofForm(verdict)[0]}`, ofForm(verdict)[1]]);
  const when = new Date(job.created).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
  return row(
    element("a", { href: `?job=${job.id}` }, titleOf(job)),
    element("td", { className: "long quiet" }, choicesOf(job)),
    element("time", { className: "quiet" }, when),
    element("td", {}, ...(job.verdicts.length ? job.verdicts.map(named) : [badge(ofJob(job))]), isShared(job) ? badge(["shared", ""]) : ""),
    deleteButton(job, showJobs),
  );
}

export async function showJobs() {
  const query = new URLSearchParams([["limit", listed + 1], ...LISTED_KINDS.map((kind) => ["kind", kind])]);
  const { jobs } = await api(`v1/jobs?${query}`);
  // Rows that did not change stay, so that a refresh takes no click away.
  const rows = new Map([...$("recent").rows].map((made) => [made.dataset.key, made]));
  const wanted = jobs.slice(0, listed).map((job) => {
    const key = `${job.id} ${job.state} ${job.yours} ${job.other_submitters}`;
    const made = rows.get(key) || listRow(job);
    made.dataset.key = key;
    return made;
  });
  if (wanted.length !== rows.size || wanted.some((made) => !made.isConnected)) $("recent").replaceChildren(...wanted);
  $("recent-box").hidden = !jobs.length;
  $("older").hidden = jobs.length <= listed;
}

// Others start and delete jobs too. A request that fails is made again with the next turn.
export function watchJobs() {
  clearInterval(refresh);
  refresh = setInterval(() => document.hidden || showJobs().catch(() => {}), LIST_POLL_MS);
}

$("older").onclick = guarded(() => {
  listed = Math.min(2 * listed, 999);
  return showJobs();
});
$("copy").onclick = () => {
  $("link").select();
  navigator.clipboard?.writeText($("link").value);
};
