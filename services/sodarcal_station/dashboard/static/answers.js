// Shows the three summary cards: health, activity and results.

import { byId, fill, html, prose, setTone } from "./dom.js";

export function showAnswers(answers) {
  for (const [question, { tone, headline, details }] of Object.entries(answers)) {
    const card = byId(question);
    setTone(card, tone);
    fill(
      card.lastElementChild,
      html("p", { class: "headline sign" }, headline),
      html("ul", {}, details.map((detail) => html("li", {}, prose(detail)))),
    );
  }
}
