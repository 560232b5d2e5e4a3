/** fast-check's parameters: one fixed seed, so that a failure repeats. FUZZ_RUNS in the environment asks for a longer search. */
export function runs(numRuns, more = {}) {
  return { seed: 2002, numRuns: Number(process.env.FUZZ_RUNS ?? numRuns), ...more }
}
