/** Runs each test file here, or those that are named, in a network and a mount namespace of its own, with no way out. */
import { spawnSync } from 'node:child_process'
import { readdirSync } from 'node:fs'

const named = process.argv.slice(2)
const files = readdirSync(import.meta.dirname).filter(
  (file) => file.endsWith('.check.js') && (named.length === 0 || named.includes(file.split('.')[0]))
)
if (files.length === 0) throw new Error(`no test file is called ${named.join(' or ')}`)

const unshare = [...(process.getuid() === 0 ? [] : ['--map-root-user']), '--net', '--mount']
// WebRTC's threads outlive the nodes.
const node = [process.execPath, '--test', '--test-timeout=180000', '--test-force-exit']
for (const file of files) {
  const { status } = spawnSync('unshare', [...unshare, ...node, `${import.meta.dirname}/${file}`], {
    stdio: 'inherit',
    env: { ...process.env, OWN_NAMESPACES: '1' }
  })
  if (status !== 0) process.exitCode = 1
}
