/** The releases, each taken from git's history and built with its own lock file. The build is kept in .cache/. */
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/**
 * A new release needs only a row here. `offers` names what a release promised and an earlier one lacks, and `examples`
 * counts the tests that it has of its own examples.
 */
const ALL = [
  {
    name: '0.1',
    commit: '1ff35cd97cefb7cf3e0e288830eebcee9a5875e6',
    offers: [],
    examples: { node: 3, browser: 2 }
  },
  {
    name: '0.2',
    commit: '71a6f8b31f73d917b7f3b252ffc423ca8445317b',
    offers: ['recalls', 'wills', 'copy reports', 'swarm keys', 'http', 'played overlay'],
    examples: { node: 3, browser: 2 }
  }
]

/** The releases to guard: all of them, or the one that `RELEASE` names. */
export const RELEASES = ALL.filter(({ name }) => name === (process.env.RELEASE || name))
if (RELEASES.length === 0) {
  throw new Error(
    `RELEASE is "${process.env.RELEASE}", but the releases are ${ALL.map(({ name }) => name).join(', ')}.`
  )
}

const git = (...args) => execFileSync('git', args, { cwd: ROOT, maxBuffer: 2 ** 28 })

function demandHistory(commit) {
  const ask = (...args) => spawnSync('git', args, { cwd: ROOT, encoding: 'utf8' })
  if (ask('cat-file', '-e', `${commit}^{commit}`).status === 0) return
  const remedy =
    ask('rev-parse', '--is-shallow-repository').stdout?.trim() === 'true'
      ? 'this clone is shallow. Run `git fetch --unshallow`'
      : "git can't find it here. Run the check in a full clone"
  throw new Error(`The release is built from commit ${commit.slice(0, 7)}, but ${remedy}.`)
}

/** Writes a release's files into a folder: all of them, or those under `paths`. */
export function extractRelease({ commit }, folder, ...paths) {
  demandHistory(commit)
  mkdirSync(folder, { recursive: true })
  execFileSync('tar', ['-x', '-C', folder], { input: git('archive', commit, ...paths) })
}

/** Gives the folder of the built release. A build that was interrupted is never taken for a whole one. */
export function buildRelease(release) {
  const folder = join(ROOT, '.cache', `release-${release.commit.slice(0, 7)}`)
  if (existsSync(folder)) return folder
  const draft = `${folder}.draft`
  const run = (file, ...args) => execFileSync(file, args, { cwd: draft, stdio: ['ignore', 'inherit', 'inherit'] })
  rmSync(draft, { recursive: true, force: true })
  extractRelease(release, draft)
  run('npm', 'ci', '--prefix', draft, '--ignore-scripts', '--prefer-offline', '--no-audit', '--loglevel=error')
  run(process.execPath, 'scripts/build.js')
  renameSync(draft, folder)
  return folder
}
