// Lists the certificates and tilt logs, and handles the download of wind data.

import { Refusal, request } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { capital, day, minute } from "./format.js";

const WEEK_S = 6 * 86400;

function certificate({ folder, title, began, tone, finding, files }) {
  const address = (name) => `certificates/${folder}/${name}`;
  const download = (name, label) => html("a", { href: `${address(name)}?download`, download: "" }, label);
  const others = files.filter((name) => name !== "certificate.html");
  const hasPage = others.length < files.length;
  return html(
    "li",
    {},
    html("strong", { class: `sign ${tone}` }, finding || (hasPage ? title : "Tilt log, no result")),
    html("div", {}, html("small", {}, `${title} of ${day(began)} ${minute(began)}`)),
    html(
      "div",
      { class: "files" },
      hasPage && html("a", { href: address("certificate.html"), target: "_blank" }, "Open"),
      hasPage && download("certificate.html", "Download"),
      download("all.zip", "Folder as ZIP"),
      html("details", {}, html("summary", {}, "JSON and inputs"), others.map((n) => download(n, n))),
    ),
  );
}

/** The newest calibration's speed factor, and the earlier ones of that SODAR. */
function showFactors({ own, earlier } = { earlier: [] }) {
  const row = ([date, number, factor, note]) =>
    html("li", {}, html("strong", {}, factor), html("small", {}, `${date}, certificate ${number}`), html("span", {}, note));
  byId("factors-card").hidden = !earlier.length;
  fill(byId("factors-note"), `against the newest, ${own}`);
  fill(byId("factors"), earlier.map(row));
}

export function showCertificates(entries) {
  showFactors(entries.find(({ factors }) => factors)?.factors);
  const none = html("li", { class: "note" }, "None yet. Each finished procedure writes one.");
  fill(byId("certificates"), entries.length ? entries.map(certificate) : none);
}

export function setUpDownload(station, now) {
  const form = byId("download");
  const showNote = (text) => fill(byId("download-note"), text);
  form.elements.from.value = day(now - WEEK_S);
  form.elements.to.value = day(now);
  showNote(`Up to ${station.most_days} days, with flags on all that is not real wind.`);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const days = new URLSearchParams(new FormData(form));
    const download = `${station.name}-wind-${days.get("from")}-to-${days.get("to")}.csv`;
    event.submitter.disabled = true;
    showNote("The station is making the file…");
    try {
      const href = URL.createObjectURL(await (await request(`wind.csv?${days}`)).blob());
      html("a", { href, download }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
      showNote(`Downloaded ${download}.`);
    } catch (error) {
      showNote(error instanceof Refusal ? `${capital(error.message)}.` : "The download was interrupted.");
    }
    event.submitter.disabled = false;
  });
}
