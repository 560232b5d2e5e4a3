import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { readKeyFile } from '../../src/cli/key-file/index.ts'
import { scratch } from './command.js'

const KEYS = ['printer', 'café au lait', '打印机 🖨', '# not a comment']
const CLEAN = `${KEYS.join('\n')}\n`
const utf16 = (text) => Buffer.from(text, 'utf16le')

function read(content) {
  const path = join(scratch(), 'keys.txt')
  writeFileSync(path, content)
  return readKeyFile(path)
}

for (const [form, content] of Object.entries({
  'nothing odd': CLEAN,
  'no last line end': KEYS.join('\n'),
  'a byte-order mark': `\ufeff${CLEAN}`,
  'a mark on each line, from joined files': KEYS.map((key) => `\ufeff${key}\n`).join(''),
  CRLF: CLEAN.replaceAll('\n', '\r\n'),
  'CR alone': CLEAN.replaceAll('\n', '\r'),
  'UTF-16 LE': utf16(`\ufeff${CLEAN.replaceAll('\n', '\r\n')}`),
  'UTF-16 BE': utf16(`\ufeff${CLEAN}`).swap16(),
  'blank lines': `\n \t\n${KEYS.join('\n\n')}\n\n`,
  'stray spaces, visible or not': KEYS.map((key) => ` \t${key}\u00a0\u200b \n`).join(''),
  "DOS's end-of-file mark": `${CLEAN}\x1a`
})) {
  test(`a file with ${form} gives the same keys`, async () => {
    assert.deepEqual(
      (await read(content)).map(({ text }) => text),
      KEYS
    )
  })
}

for (const [form, content, message] of [
  ['a code page', Buffer.from('printer\r\ncafé\r\n', 'latin1'), /line 2 of .*keys.txt is not UTF-8/],
  ['UTF-16 without a mark', utf16('printer\n'), /UTF-16 without a byte-order mark/],
  ['UTF-16 that is cut short', utf16('\ufeffprinter').subarray(0, -1), /cut short/],
  ['UTF-8 added to UTF-16', Buffer.concat([utf16('\ufeffprinter\r\n'), Buffer.from('scanner\n')]), /another encoding/],
  ['UTF-32', Buffer.from('fffe000061000000', 'hex'), /is in UTF-32/],
  ['two columns', 'printer\n\nscanner\tbasement\n', /line 3 of .* has a tab/],
  ['a no-break space inside a key', 'second\u00a0floor\n', /line 1 of .* has a no-break/],
  ['no keys', '\ufeff\r\n \r\n', /has no keys/]
]) {
  test(`a file with ${form} is refused, with the cause`, async () => {
    await assert.rejects(read(content), { name: 'UsageError', message })
  })
}

test('a path that is no file is refused, with the cause', async () => {
  await assert.rejects(readKeyFile(join(scratch(), 'absent')), /absent: there is no such file/)
  await assert.rejects(readKeyFile(scratch()), /it is a directory/)
})

test('UTF-16 whose last bytes only look like ASCII is read as it is', async () => {
  assert.equal((await read(utf16('\ufeffਪਤਰ')))[0].text, 'ਪਤਰ')
  assert.equal((await read(utf16('\ufeff东上').swap16()))[0].text, '东上')
})
