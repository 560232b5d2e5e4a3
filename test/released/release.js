/** The released version, taken from git's history and built with its own lock file. The build is kept in .cache/. */
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const COMMIT = '1ff35cd97cefb7cf3e0e288830eebcee9a5875e6'

const git = (...args) => execFileSync('git', args, { cwd: ROOT, maxBuffer: 2 ** 28 })

function demandHistory() {
  const ask = (...args) => spawnSync('git', args, { cwd: ROOT, encoding: 'utf8' })
  if (ask('cat-file', '-e', `${COMMIT}^{commit}`).status === 0) return
  const remedy =
    ask('rev-parse', '--is-shallow-repository').stdout?.trim() === 'true'
      ? 'this clone is shallow. Run `git fetch --unshallow`'
      : "git can't find it here. Run the check in a full clone"
  throw new Error(`The release is built from commit ${COMMIT.slice(0, 7)}, but ${remedy}.`)
}

/** Writes the release's files into a folder: all of them, or those under `paths`. */
export function extractRelease(folder, ...paths) {
  demandHistory()
  mkdirSync(folder, { recursive: true })
  execFileSync('tar', ['-x', '-C', folder], { input: git('archive', COMMIT, ...paths) })
}

/** Gives the folder of the built release. A build that was interrupted is never taken for a whole one. */
export function buildRelease() {
  const folder = join(ROOT, '.cache', `release-${COMMIT.slice(0, 7)}`)
  if (existsSync(folder)) return folder
  const draft = `${folder}.draft`
  const run = (file, ...args) => execFileSync(file, args, { cwd: draft, stdio: ['ignore', 'inherit', 'inherit'] })
  rmSync(draft, { recursive: true, force: true })
  extractRelease(draft)
  run('npm', 'ci', '--prefix', draft, '--ignore-scripts', '--prefer-offline', '--no-audit', '--loglevel=error')
  run(process.execPath, 'scripts/build.js')
  renameSync(draft, folder)
  return folder
}
