/** Packs and installs the package as a user would: outside the checkout, with the system's own Node and npm. */
import { execFile } from 'node:child_process'
import { cpSync, existsSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { scratch } from '../cli/command.js'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** Without what `npm run` and the test runner have added, the pinned Node above all. */
export const env = {
  ...Object.fromEntries(
    Object.entries(process.env).map(([name, value]) => [
      name,
      /^(npm_(package_|lifecycle_|config_local_prefix|node_execpath)|NODE$|NODE_TEST)/.test(name) ? undefined : value
    ])
  ),
  NODE_COMPILE_CACHE: undefined,
  PATH: process.env.PATH.split(delimiter)
    .filter((directory) => !directory.includes('node_modules'))
    .join(delimiter)
}

export async function run(cwd, file, ...args) {
  try {
    return (await promisify(execFile)(file, args, { cwd, env, maxBuffer: 2 ** 26 })).stdout
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`)
  }
}

export const npmInstall = (cwd, ...args) =>
  run(cwd, 'npm', 'install', '--no-audit', '--no-fund', '--loglevel=error', '--prefer-offline', ...args)

/** The working tree as a repository of its own, since packing rebuilds dist/. */
export async function snapshot() {
  const copy = scratch()
  const files = (await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard')).split('\0')
  for (const file of files) if (file !== '' && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(copy, file))
  const git = (...args) => run(copy, 'git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args)
  await git('init')
  await git('add', '.')
  await git('commit', '--no-gpg-sign', '--no-verify', '--message', 'Snapshot')
  return copy
}

export async function pack() {
  const copy = await snapshot()
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'))
  await run(copy, 'npm', 'pack')
  return join(
    copy,
    readdirSync(copy).find((file) => file.endsWith('.tgz'))
  )
}

/** A new application's folder, with these packages installed. `fields` go into its package.json. */
export async function application(packages, fields = {}) {
  const app = scratch()
  writeFileSync(join(app, 'package.json'), JSON.stringify({ name: 'app', private: true, type: 'module', ...fields }))
  await npmInstall(app, ...packages)
  return app
}

/** Type-checks a file of this folder in the application. With `emit`, it also writes the JavaScript there. */
export async function compile(app, file, { emit = false } = {}) {
  cpSync(new URL(file, import.meta.url), join(app, file))
  const options = `--noEmit ${!emit} --strict --skipLibCheck --module nodenext --target es2024`.split(' ')
  await run(app, process.execPath, join(ROOT, 'node_modules/typescript/bin/tsc'), ...options, file)
}
