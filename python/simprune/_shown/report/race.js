// Who is still in the running for the objective. At the answer's own limits the study has said.
// At others these repeat the kernel's rules, which are in queue.rs and race.rs.

const orLast = (value) => (Number.isNaN(value) ? Infinity : value);
// The objective in the form in which less is better.
const scoreOf = (system) => orLast(objective.sign * objective.mean[system]);
const byScore = (i, j) => scoreOf(i) - scoreOf(j) || i - j;
const least = (systems, order) => systems.reduce((a, b) => (a === null || order(b, a) < 0 ? b : a), null);

// The feasible system whose worst case is best.
const surestOf = (systems, verdicts) =>
  least(systems.filter((i) => verdicts[i] === FEASIBLE), (i, j) => answer.worstCase[i] - answer.worstCase[j] || byScore(i, j));

function contendersAmong(field, verdicts) {
  const { bestCase, worstCase } = answer, surest = surestOf(field, verdicts);
  if (surest === null) return { contenders: field, isCertified: false };
  if (objective.isKnown) {
    const contenders = field.filter((i) => byScore(i, surest) <= 0);
    return { contenders, isCertified: contenders.length === 1 };
  }
  const hasWon = (one) => verdicts[one] === FEASIBLE && field.every((i) => i === one || bestCase[i] >= worstCase[one] - objective.tolerance);
  const winner = [surest, least(field, (i, j) => bestCase[i] - bestCase[j])].find(hasWon);
  if (winner !== undefined) return { contenders: [winner], isCertified: true };
  return { contenders: field.filter((i) => i === surest || bestCase[i] < worstCase[surest]), isCertified: false };
}

// The contenders from the likeliest down, and the best of them that is known to be feasible.
function raceOf(systems, verdicts, isAnswer) {
  const race = isAnswer
    ? { contenders: answer.contenders, isCertified: answer.choice !== null }
    : contendersAmong(systems.filter((i) => verdicts[i] !== INFEASIBLE), verdicts);
  if (!isAnswer) race.contenders.sort(byScore);
  // The page knows only the plans of a Space that were tried, and one of the others may be better.
  if (!isAnswer && data.isSpace) race.isCertified = false;
  return { ...race, leader: (isAnswer ? answer.choice : null) ?? surestOf(race.contenders, verdicts) };
}
