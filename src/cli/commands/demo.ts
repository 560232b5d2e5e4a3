import { Command } from 'commander'
import { MAX_NODES as MAX_VIEWED } from '../../ui/page/contract.ts'
import { wholeNumber } from '../flags.ts'
import { portError } from '../ports.ts'
import { UsageError } from '../terminal/failure.ts'
import { interruption, outliveReader, until } from '../terminal/lifetime.ts'
import { json, print, say } from '../terminal/output.ts'

interface DemoFlags {
  nodes: number
  ui?: boolean
  port?: number
  json?: boolean
}

/** A provider, a reader, and one more to lose. */
const MIN_NODES = 3
const MAX_NODES = 128

async function showLiveView({ nodes, port = 0, json: asJson }: DemoFlags): Promise<void> {
  if (nodes > MAX_VIEWED) throw new UsageError(`the live view draws up to ${MAX_VIEWED} nodes. Lower --nodes`)
  const { serveLiveView } = await import('../../ui/server.ts')
  const view = await serveLiveView({ nodes, port }).catch((error: unknown) => {
    throw portError(error, `127.0.0.1:${port}`, '--port')
  })
  const signal = interruption()
  outliveReader()
  print(asJson ? json({ event: 'listening', url: view.url }) : view.url)
  say('open that address in a browser; press Ctrl-C to stop')
  await until(signal)
  await view.stop()
}

async function demo(flags: DemoFlags): Promise<void> {
  if (flags.ui) return showLiveView(flags)
  if (flags.port !== undefined) throw new UsageError('--port is for the live view. Add --ui')
  const { tellStory } = await import('../demo/story.ts')
  await tellStory(flags.nodes, ({ step, title, lines, figures }) => {
    if (flags.json) return print(json({ step, ...figures }))
    for (const line of [title, ...lines.map((text) => `  ${text}`), '']) print(line)
  })
  if (!flags.json) print('Every answer was right. To see it move, run: cup demo --ui')
}

export function demoCommand(): Command {
  return new Command('demo')
    .summary('show CUP at work on a local network')
    .description(
      'Start real libp2p nodes on loopback and show CUP at work, with measured figures. Fails if an answer is wrong.'
    )
    .option(
      '--nodes <count>',
      `how many nodes, from ${MIN_NODES} to ${MAX_NODES}`,
      wholeNumber(MIN_NODES, MAX_NODES),
      16
    )
    .option('--ui', `serve a live view of up to ${MAX_VIEWED} nodes on loopback instead, until interrupted`)
    .option('--port <port>', "the live view's port (default: any)", wholeNumber(0, 65_535))
    .option('--json', 'print the figures as JSON, one step a line')
    .action(demo)
}
