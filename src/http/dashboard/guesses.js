// Guesses which column of a log plays which role. A guess needs the whole header to fit, and the cells too.

const KEY_ENDING = "( (id|key|name|number))?";
/** Each role's headers, and whether its cells are numbers. Counts come first, so that no key can take their column. */
const HEADERS = /** @type {const} */ ([
  ["clicks", "((n|num|total) )?(clicks?|clicked|is click|conversions|converted|successes|sales|sign ?ups|klicks|clics)", true],
  ["impressions", "((n|num|total) )?(impressions|impr|imps|views|trials|visitors|shown|impressionen)", true],
  ["bid", "bid( (value|amount|price))?|max cpc", true],
  ["revenue", "((total|gross|net) )?(revenue|earnings|income|turnover|umsatz)|(conv|conversions?|order|purchase) value", true],
  ["time", "((event|report|reporting) )?(date|day|time|date ?time|time ?stamp|hour|week|month|period|round|datum|fecha)|reporting starts|ds|dt", false],
  ["traffic", "traffic", true],
  ["mean", "mean|p?ctr|click( through)? rate", true],
  ["weight", "weight|volume|searches", true],
  ["reserve", "(reserve|floor)( price)?|open ?bid", true],
  ["set", `(set|auction|lot|keyword|query|search term|slot|placement|test|experiment)${KEY_ENDING}|(impression|request) id`, false],
  ["member", `(member|bidder|advertiser|buyer|ad|creative|headline|variant|arm)${KEY_ENDING}`, false],
]);

/** @type {(header: string) => string} */
function words(header) {
  return header.replace(/([a-z])([A-Z])/g, "$1 $2").toLowerCase().replace(/[\s_.-]+/g, " ").trim();
}

/**
 * Each guessed role's column. A role that two columns fit is left to the user.
 * @type {(preview: import("./api.js").Preview) => Map<string, number>}
 */
export function guessColumns({ columns, rows }) {
  /** @type {Map<string, number>} */
  const guesses = new Map();
  /** @type {(column: number) => boolean} */
  const hasNumbers = (column) => rows.some((row) => /^[^a-z]*\d[^a-z]*(e[-+]?\d+)?$|^(true|false|yes|no)$/i.test(row[column]));
  for (const [role, headers, isNumeric] of HEADERS) {
    const pattern = new RegExp(`^(${headers})$`);
    const fitting = [...columns.keys()].filter((column) => pattern.test(words(columns[column])) && (!isNumeric || hasNumbers(column)));
    if (fitting.length === 1) guesses.set(role, fitting[0]);
  }
  // Both say what a click is worth, and the service takes one.
  if (guesses.has("bid") && guesses.has("clicks")) guesses.delete("revenue");
  return guesses;
}
