import assert from 'node:assert/strict'
import { test } from 'node:test'
import { simpleMetrics } from '@libp2p/simple-metrics'
import { until } from '../support/wait.js'
import { loneNode } from './support.js'

test('under simple-metrics a counter is the total so far, in every report and across a restart', async (t) => {
  const reports = []
  const metrics = simpleMetrics({ intervalMs: 20, onMetrics: (report) => reports.push(report) })
  const node = await loneNode(t, { libp2p: { metrics } })
  const { cup } = node.services
  const nextReports = async () => {
    reports.length = 0
    await until('there are three reports', () => reports.length >= 3)
    return reports
      .slice(0, 3)
      .map((report) => [report.libp2p_cup_events_total.lookups, report.libp2p_cup_state.provided])
  }

  await cup.provide('key')
  for (let count = 0; count < 5; count++) await cup.lookup('key')
  assert.deepEqual(await nextReports(), Array(3).fill([5, 1]))
  await cup.withdraw('key')
  await cup.lookup('key')
  assert.deepEqual(await nextReports(), Array(3).fill([6, 0]))
  await node.stop()
  await node.start()
  await cup.lookup('key')
  assert.deepEqual(await nextReports(), Array(3).fill([7, 0]))
})
