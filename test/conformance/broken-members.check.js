import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { playScenes, SCENES } from '../../src/conformance/play.ts'
import { step } from '../../src/conformance/scene.ts'
import { until } from '../support/wait.js'
import { inProcess } from './launch.js'
import { ACQUIRED, INBORN } from './member-defects.js'
import { wrap } from './patches.js'

const OPTIONS = { network: 'cup', patience: 5000 }

/** The scene as far as its last step that the defect is for, without what that does not need. */
function cutDown(scene, pattern, before) {
  function steps() {
    const all = scene.steps()
    const needed = all.slice(0, all.findLastIndex(({ name }) => pattern.test(name)) + 1)
    return needed.flatMap((step) => {
      if (!pattern.test(step.name)) return scene.independent ? [] : [step]
      async function check(stage) {
        before()
        await step.check(stage)
      }
      return [{ ...step, check }]
    })
  }
  return { ...scene, steps }
}

/** In a scene whose steps depend on each other, each that the defect is for needs a run of its own. */
function casesOf({ steps: pattern }) {
  return SCENES.flatMap((scene) => {
    const names = scene.steps().flatMap(({ name }) => (pattern.test(name) ? [name] : []))
    if (scene.independent && names.length > 0) return [{ scene, names }]
    return names.map((name) => ({ scene, names: [name] }))
  })
}

/** Those steps must fail, for the right reason, and no step before them. Gives the ids of their rules. */
async function assertCaught({ apply, says, id }, { scene, names }) {
  let setIn = () => {}
  const launch = inProcess((runtimes) => {
    if (id !== undefined) return apply(runtimes)
    setIn = () => {
      setIn = () => {}
      apply(runtimes)
    }
  })
  const scenes = [cutDown(scene, { test: (name) => names.includes(name) }, () => setIn())]
  const { results } = await playScenes(launch, { ...OPTIONS, scenes })
  const failures = results.filter((result) => result.scene !== undefined && result.outcome !== 'pass')
  const report = failures.map(({ rule, detail }) => `${rule}: ${detail}`).join('\n')
  assert.deepEqual(
    failures.map(({ rule }) => rule),
    names,
    `${scene.name}:\n${report}`
  )
  for (const { detail } of failures) assert.match(detail, says, report)
  return failures.flatMap(({ ids }) => ids)
}

describe('the played overlay catches a member that', { concurrency: 6 }, () => {
  for (const defect of [...INBORN, ...ACQUIRED]) {
    test(defect.name, async () => {
      const ids = (await Promise.all(casesOf(defect).map((each) => assertCaught(defect, each)))).flat()
      assert.ok(defect.id === undefined ? ids.length > 0 : ids.includes(defect.id), `it failed at ${ids}`)
    })
  }

  test('sends a notice to a peer without the feature', async () => {
    const launch = inProcess(({ can }) =>
      wrap(can.channels, 'send', (send, peer, message) => {
        send(peer, message)
        if (message.type === 'join') send(peer, { type: 'notice', notice: { type: 'republished', id: 1 } })
      })
    )
    const scenes = [cutDown(SCENES[0], /as arriving, and/, () => {})]
    const { results } = await playScenes(launch, { ...OPTIONS, scenes })
    assert.match(results.at(-1).detail, /^it sent a Notice .* \(2\.4e\)$/)
  })
})

test('a sound member passes, although its greeting runs out while the check is slow', async () => {
  const linking = cutDown(
    SCENES.find(({ name }) => name === 'linking'),
    /overtakes the answer/,
    () => {}
  )
  const stall = step('3.2', 'the check stalls', ({ b: { link } }) => {
    const send = link.send.bind(link)
    link.send = async (...parameters) => {
      await until('the greeting has run out', () => link.failure !== undefined)
      await send(...parameters)
    }
  })
  const scenes = [{ ...linking, steps: () => linking.steps().toSpliced(-1, 0, stall) }]
  const { results } = await playScenes(inProcess(), { ...OPTIONS, scenes })
  assert.deepEqual(
    results.filter(({ outcome }) => outcome !== 'pass'),
    []
  )
})

test('every step has a broken member that it catches', () => {
  const names = SCENES.flatMap((scene) => scene.steps().map(({ name }) => name))
  assert.deepEqual(
    names.filter((name) => ![...INBORN, ...ACQUIRED].some(({ steps }) => steps.test(name))),
    []
  )
})
