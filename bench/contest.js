// Takes the systems through the same scenarios side by side.
import { Contestant } from './contestant.js'
import { SCENARIOS } from './plan.js'

const all = (contestants, step) => Promise.all(contestants.map(step))

/** Without delay a time is CPU time, so the systems take turns, and each round begins with another. */
async function inTurns(contestants) {
  for (let round = 0; contestants.some(({ rounds }) => rounds > 0); round++) {
    for (const index of contestants.keys()) await contestants[(round + index) % contestants.length].round()
  }
}

/** With delay they mostly wait, and can do so at the same time. */
function atOnce(contestants) {
  return all(contestants, async (contestant) => {
    while (contestant.rounds > 0) await contestant.round()
  })
}

async function perform(everyone, scenario) {
  const contestants = everyone.filter(({ scenarios }) => scenarios.includes(scenario))
  if (contestants.length === 0) return
  console.error(`${Math.round(process.uptime())} s: ${scenario}`)
  await all(contestants, (contestant) => contestant.prepare(scenario))
  await (contestants[0].job.delay === 0 ? inTurns : atOnce)(contestants)
  await all(contestants, (contestant) => contestant.finish())
}

async function performApart(contestant) {
  await contestant.start()
  await contestant.grow(contestant.job.size)
  await perform([contestant], contestant.scenarios[0])
  await contestant.stop()
}

/** Gives a run for each job. Either all the jobs have delay, or none has. */
export async function contest(jobs, profile) {
  const runs = []
  const shared = []
  const apart = []
  for (const { scenarios, ...job } of jobs) {
    const run = { system: job.system, size: job.size, delay: job.delay, results: {}, errors: [] }
    const enter = (names, group) => new Contestant(job, names, run, profile ? group : undefined)
    const { true: own = [], false: rest } = Object.groupBy(scenarios, (name) => SCENARIOS[name].apart === true)
    const warmUp = rest?.some((name) => SCENARIOS[name].warmUp) ? ['warmUp'] : []
    runs.push(run)
    apart.push(...own.map((name) => enter([name], name)))
    if (rest !== undefined) shared.push(enter([...rest, 'roundTrip', ...warmUp], 'shared'))
  }

  const growth = all(shared, async (contestant) => {
    const { job, scenarios } = contestant
    await contestant.start()
    await contestant.grow(job.size - (scenarios.includes('join') ? job.plan.joins : 0))
  })
  await Promise.all([growth, all(apart, performApart)])
  await perform(shared, 'join')
  await all(shared, (contestant) => contestant.grow(contestant.job.size))
  // Idle comes before the warm-up, which leaves more keys in the faster systems.
  for (const scenario of new Set(['idle', 'roundTrip', 'warmUp', ...Object.keys(SCENARIOS)])) {
    if (scenario !== 'join') await perform(shared, scenario)
  }
  await all(shared, (contestant) => contestant.stop())
  return runs
}
