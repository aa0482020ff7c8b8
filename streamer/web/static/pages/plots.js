// A component's three charts.
import { useState } from "preact/hooks";
import { Chart, nearest } from "../chart.js";
import { html } from "../html.js";
import { capital, chance, interval, level, number, share } from "../words.js";

const band = ({ age, low, high }, colour, label) => ({ kind: "band", x: age, low, high, colour, label });
const median = ({ age, median }, kind, colour, label) => ({ kind, x: age, y: median, colour, label });
const spread = (band, i, words) => `${words(band.median[i])} (${words(band.low[i])} to ${words(band.high[i])})`;

function padded(values, below, above) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const span = most - least || Math.abs(most) || 1;
  return [least - below * span, most + above * span];
}

export function Signal({ detail }) {
  const { estimate: e, readings, forecast, inner_forecast, fleet_band, threshold, sensors } = detail;
  const [close, setClose] = useState(false);
  const end = forecast.age.at(-1);
  const start = close ? Math.max(e.age - Math.max(2 * (end - e.age), e.age / 10), 0) : 0;
  const ages = [start, end + (end - start) / 25];
  const name = sensors.length > 1 ? "Health index" : sensors[0] === "value" ? "Level" : capital(sensors[0]);
  const readout = (age) => {
    const ahead = age > e.age || !readings.age.length;
    const source = ahead ? forecast : readings;
    const i = nearest(source.age, age);
    const said = ahead ? `forecast ${spread(forecast, i, level)}` : `read ${level(readings.level[i])}`;
    return `At ${number(source.age[i])} ${e.age_unit}: ${said}`;
  };
  return html`
    <${Chart} title="Readings and forecast" readout=${readout}
      description="${name} against age, now ${level(e.level)}, with its forecast over the fleet's band"
      x=${{ label: `Age, ${e.age_unit}`, range: ages }}
      y=${{ label: name, range: levelRange(detail, start) }}
      marks=${[
        { x: e.age + e.elapsed, label: "Now" },
        ...(threshold == null ? [] : [{ y: threshold, label: `Fails at ${level(threshold)}` }]),
      ]}
      layers=${[
        band(fleet_band, "fleet", `Fleet, ${share(e.confidence)}`),
        median(fleet_band, "dashes", "faint", "Fleet's median"),
        band(forecast, "fan", `Forecast, ${share(e.confidence)}`),
        band(inner_forecast, "inner-fan", "50%"),
        median(forecast, "line", "tone", "Median"),
        { kind: "points", x: readings.age, y: readings.level, colour: "ink", label: "Readings" },
      ]}>
      <div class="switch" role="group" aria-label="Ages shown">
        <button aria-pressed=${!close} onClick=${() => setClose(false)}>Whole life</button>
        <button aria-pressed=${close} onClick=${() => setClose(true)}>Recent</button>
      </div>
    <//>
  `;
}

/** The readings and the way to failure. What a band does past the threshold is of no interest. */
function levelRange({ readings, forecast, fleet_band: fleet, threshold }, start) {
  const read = readings.level.filter((_, i) => readings.age[i] >= start);
  const expected = [...forecast.low, ...forecast.high, ...(start ? [] : [...fleet.low, ...fleet.high])];
  if (threshold == null) return padded([...read, ...forecast.median, fleet.low[0], fleet.high[0]], 0.1, 0.1);
  const rising = threshold > fleet.median[0];
  const sound = expected.filter((value) => value < threshold === rising);
  return padded([...read, ...sound, threshold], ...(rising ? [0.05, 0.14] : [0.14, 0.05]));
}

export function Distribution({ detail: { estimate: e, distribution: { rul, p_fail } } }) {
  const title = "When it will fail";
  const step = rul[1] - rul[0];
  const chances = p_fail.slice(1).map((p, i) => 100 * (p - p_fail[i]));
  if (!(step > 0 && Math.max(...chances) > 0)) {
    const reason = e.rul_at_least ? "Only a lower bound on its life is known." : "No life is left to estimate.";
    return html`<figure class="card chart"><figcaption><h2>${title}</h2></figcaption><p class="empty">${reason}</p></figure>`;
  }
  const x = rul.slice(1).map((end) => end - step / 2);
  const part = (inside) => chances.map((p, i) => ((x[i] >= e.rul_low && x[i] <= e.rul_high) === inside ? p : null));
  const readout = (value) => {
    const i = nearest(rul, value);
    return `${chance(p_fail[i])} chance of failing within ${number(rul[i])} ${e.age_unit}`;
  };
  const rest = [
    p_fail[0] > 0.02 && `${chance(p_fail[0])} that it is due already`,
    p_fail.at(-1) < 0.98 && `${chance(1 - p_fail.at(-1))} that it lasts longer than this`,
  ];
  return html`
    <${Chart} title=${title} readout=${readout}
      description="The distribution of residual life: median ${number(e.rul)}, ${interval(e)} ${e.age_unit}"
      x=${{ label: `Life left, ${e.age_unit}`, range: [Math.max(rul[0] - step, 0), rul.at(-1) + step] }}
      y=${{ label: "Chance, %", range: [0, 1.08 * Math.max(...chances)] }}
      marks=${e.rul_at_least ? [] : [{ x: e.rul, label: `Median ${number(e.rul)}` }]}
      layers=${[
        { kind: "bars", x, y: part(true), colour: "column", label: `Within the ${share(e.confidence)} interval` },
        { kind: "bars", x, y: part(false), colour: "fan", label: "Outside it" },
      ]}>
      <small>${rest.filter(Boolean).join("; ")}</small>
    <//>
  `;
}

export function PastEstimates({ detail: { estimate: e, past_estimates: past } }) {
  const whole = (lives) => lives.map((rul, i) => past.age[i] + rul);
  const lives = { age: past.age, low: whole(past.low), median: whole(past.median), high: whole(past.high) };
  const [least, most] = padded([...lives.low, ...lives.high], 0.1, 0.05);
  const readout = (age) => {
    const i = nearest(past.age, age);
    return `At ${number(past.age[i])} ${e.age_unit}: ${spread(past, i, number)} left`;
  };
  const now = { kind: "points", x: past.age.slice(-1), y: lives.median.slice(-1), colour: "ink", label: "Now" };
  return html`
    <${Chart} title="How the estimate has moved" readout=${readout}
      description="The predicted age at failure, from ${number(lives.median[0])} at first to ${number(now.y[0])} now"
      x=${{ label: `Age when predicted, ${e.age_unit}`, range: [0, 1.03 * past.age.at(-1) || 1] }}
      y=${{ label: "Predicted age at failure", range: [Math.max(least, 0), most] }}
      layers=${[band(lives, "fan", `${share(e.confidence)} interval`), median(lives, "line", "tone", "Median"), now]} />
  `;
}
