import { accessSync, constants } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'

const NAMES = ['chromium', 'chromium-browser', 'google-chrome']
// Without these, Chromium calls home at every start.
const QUIET = ['--disable-background-networking', '--disable-component-update', '--disable-sync', '--disable-quic']

function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK)
    return true
  } catch {
    return false
  }
}

function findChromium() {
  const { CHROMIUM, PATH = '' } = process.env
  if (CHROMIUM) {
    if (!isExecutable(CHROMIUM)) throw new Error(`CHROMIUM is set to ${CHROMIUM}, which is not an executable file`)
    return CHROMIUM
  }
  const found = NAMES.flatMap((name) => PATH.split(delimiter).map((folder) => join(folder, name))).find(isExecutable)
  if (!found) throw new Error('Chromium is not on the PATH: install it, or set CHROMIUM to its executable')
  return found
}

/** Starts the machine's own Chromium, headless and with an empty profile, as a Playwright `Browser`. */
export function launchChromium(args = []) {
  return chromium.launch({
    executablePath: findChromium(),
    args: ['--disable-gpu', '--no-first-run', ...QUIET, ...args]
  })
}
