/** The releases and the current version, each with the same ways to start its commands and its library. */
import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { describe } from 'node:test'
import { pathToFileURL } from 'node:url'
import { member, start } from '../cli/command.js'
import { buildRelease, RELEASES, ROOT } from './releases.js'

const APPLICATION = 'test/released/application.js'

async function version(name, folder) {
  const command = [process.execPath, join(folder, 'dist/cli/bin.js')]
  const { startNode } = await import(pathToFileURL(join(folder, APPLICATION)))
  return {
    name,
    folder,
    command,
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

async function load(release) {
  const folder = buildRelease(release)
  cpSync(join(ROOT, APPLICATION), join(folder, APPLICATION))
  return { ...(await version('released', folder)), release, offers: (what) => release.offers.includes(what) }
}

export const current = await version('current', ROOT)
const versions = await Promise.all(RELEASES.map(load))

/** Declares the tests for each release. They mostly wait, so the releases run side by side, each a test at a time. */
export function forEachRelease(declare) {
  describe('releases', { concurrency: true }, () => {
    for (const each of versions) describe(`release ${each.release.name}`, { concurrency: 1 }, () => declare(each))
  })
}
