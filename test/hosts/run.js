/** Runs each test file of the pattern, or those that are named after it, in a network and a mount namespace of its own, with no way out. */
import { spawnSync } from 'node:child_process'
import { globSync } from 'node:fs'

const [pattern, ...named] = process.argv.slice(2)
const files = globSync(pattern).filter((file) => named.length === 0 || named.some((name) => file.includes(`/${name}.`)))
if (files.length === 0) throw new Error(`no test file is called ${named.join(' or ')}`)

const unshare = [...(process.getuid() === 0 ? [] : ['--map-root-user']), '--net', '--mount']
// WebRTC's threads outlive the nodes.
const node = [process.execPath, '--test', '--test-timeout=180000', '--test-force-exit']
for (const file of files) {
  const { status } = spawnSync('unshare', [...unshare, ...node, file], {
    stdio: 'inherit',
    env: { ...process.env, OWN_NAMESPACES: '1' }
  })
  if (status !== 0) process.exitCode = 1
}
