"use strict";

const inputs = [...document.querySelectorAll("input[data-key]")];
const answer = document.getElementById("answer");

// Values go as they were typed, since JavaScript would round a long integer.
function body() {
  const entry = (input) => {
    const value = "list" in input.dataset ? input.value : JSON.stringify(input.value);
    return `${JSON.stringify(input.dataset.key)}: ${input.value === "" ? "null" : value}`;
  };
  const isSent = (input) => input.value !== "" || "null" in input.dataset;
  return `{${inputs.filter(isSent).map(entry).join(", ")}}`;
}

function show(text, isRefused, key) {
  answer.textContent = text;
  answer.classList.toggle("refused", isRefused);
  for (const input of inputs) {
    input.ariaInvalid = input.dataset.key === key ? "true" : null;
  }
}

document.querySelector("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  show("", false);
  const token = document.getElementById("token");
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token.value}` }) };
  document.getElementById("sent").textContent = `POST /predict ${body()}`;
  try {
    const response = await fetch("predict", { method: "POST", headers, body: body() });
    if (response.ok) {
      show(await response.text(), false);
    } else {
      const { error, key } = await response.json();
      show(error, true, key);
    }
  } catch (error) {
    show(`The request failed: ${error.message}`, true);
  }
});
