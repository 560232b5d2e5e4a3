/** One fixed seed, so that a failure repeats. FUZZ_SEED in the environment gives another. */
export const seed = Number(process.env.FUZZ_SEED ?? 2002)

/** fast-check's parameters. FUZZ_RUNS in the environment asks for a longer search. */
export function runs(numRuns, more = {}) {
  return { seed, numRuns: Number(process.env.FUZZ_RUNS ?? numRuns), ...more }
}
