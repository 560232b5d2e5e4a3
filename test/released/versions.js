/** The two versions, each with the same ways to start its commands and its library. */
import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { member, start } from '../cli/command.js'
import { buildRelease, ROOT } from './release.js'

const APPLICATION = 'test/released/application.js'

async function version(name, folder) {
  const command = [process.execPath, join(folder, 'dist/cli/bin.js')]
  const { startNode } = await import(pathToFileURL(join(folder, APPLICATION)))
  return {
    name,
    start: (args, options) => start(args, { command, ...options }),
    /** A `cup node` that has joined. */
    member: (...args) => member(args, { command }),
    /** A node of the library in this process, which is stopped when the test ends. */
    async node(t, options) {
      const node = await startNode(options)
      t.after(node.stop)
      return { name: `the ${name} ${options.mode}`, ...node }
    }
  }
}

const release = buildRelease()
cpSync(join(ROOT, APPLICATION), join(release, APPLICATION))

export const released = await version('released', release)
export const current = await version('current', ROOT)
