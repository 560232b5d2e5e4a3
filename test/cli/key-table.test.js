import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import fc from 'fast-check'
import { readKeyFile } from '../../src/cli/key-file/index.ts'
import { scratch } from './command.js'

const directory = scratch()
const ONE_COLUMN = '\ufeffname\r\nscanner\r\n"Printer, 2nd floor"\r\n"27"" monitor"\r\n'
const TWO_COLUMNS = 'Services on floor 2;\r\n;\r\nname;owner\r\nscanner;it\r\n"Printer; colour";office\r\n'

async function read(content, options = {}, file = 'keys.csv') {
  const notes = []
  writeFileSync(join(directory, file), content)
  const lines = await readKeyFile(join(directory, file), options, (note) => notes.push(note))
  return { keys: lines.map(({ text }) => text), notes: notes.join('\n') }
}

test('a header, a title and quotes are no part of the keys', async () => {
  for (const column of [undefined, 'name', ' NAME', '1']) {
    const { keys, notes } = await read(ONE_COLUMN, { column })
    assert.deepEqual(keys, ['scanner', 'Printer, 2nd floor', '27" monitor'])
    assert.match(notes, /below "name", on line 1/)
  }
  for (const column of ['name', '1']) {
    assert.deepEqual((await read(TWO_COLUMNS, { column })).keys, ['scanner', 'Printer; colour'])
  }
  for (const column of ['owner', '2']) assert.deepEqual((await read(TWO_COLUMNS, { column })).keys, ['it', 'office'])
})

test('a table gives the same keys however it was saved', async () => {
  const cell = fc
    .string({ unit: fc.constantFrom(...'abé打 ,;|"\'='), minLength: 1, maxLength: 8 })
    // A cell of nothing but separators could be an empty row.
    .filter((text) => text === text.trim() && /[^ ,;|"]/.test(text))
  const form = fc.record({
    rows: fc.array(fc.tuple(cell, cell, cell), { minLength: 1, maxLength: 6 }),
    width: fc.integer({ min: 1, max: 3 }),
    at: fc.nat(),
    separator: fc.constantFrom(',', ';', '\t', '|'),
    lineEnd: fc.constantFrom('\n', '\r\n', '\r'),
    encoding: fc.constantFrom('utf8', 'utf8 with a mark', 'utf16le', 'utf16be'),
    title: fc.constantFrom([], [['Stock, as of May']], [['Stock; all floors'], []]),
    ...Object.fromEntries(['quoteAll', 'gaps', 'declared', 'byName'].map((name) => [name, fc.boolean()]))
  })
  const property = fc.asyncProperty(form, async ({ rows, width, separator, ...form }) => {
    const at = form.at % width
    const quote = (text = '') =>
      form.quoteAll || text.includes('"') || text.includes(separator) ? `"${text.replaceAll('"', '""')}"` : text
    const header = ['owner', 'room', 'floor'].with(at, 'name')
    const lines = [...form.title, header, ...rows.flatMap((row) => (form.gaps ? [row, []] : [row]))].map((row) =>
      Array.from({ length: width }, (_, index) => quote(row[index])).join(separator)
    )
    const text = [...(form.declared ? [`sep=${separator}`] : []), ...lines, ''].join(form.lineEnd)
    const bytes = Buffer.from(
      form.encoding === 'utf8' ? text : `\ufeff${text}`,
      form.encoding.startsWith('utf16') ? 'utf16le' : 'utf8'
    )
    const column = form.byName ? 'name' : `${at + 1}`
    const { keys } = await read(form.encoding === 'utf16be' ? bytes.swap16() : bytes, { column }, 'export.txt')
    assert.deepEqual(
      keys,
      rows.map((row) => row[at])
    )
  })
  await fc.assert(property, { numRuns: Number(process.env.FUZZ_RUNS ?? 300), seed: Number(process.env.FUZZ_SEED ?? 1) })
})

for (const [form, content, options, keys, note] of [
  ['a bare quote in a cell', 'name,size\n27" monitor,big\n', { column: 'name' }, ['27" monitor']],
  ['spaces around its cells', 'id, name\n1, "a, b" \n', { column: 'name' }, ['a, b']],
  ['a line break in another column', 'name,note\na,"one\r\ntwo"\nb,\n', { column: 'name' }, ['a', 'b']],
  ['the header again, from joined files', 'name,n\na,1\n\ufeffname,n\nb,2\n', { column: '1' }, ['a', 'b']],
  ['empty columns around the only one', ',name,\n,a,\n', {}, ['a']],
  ['a title that is also a heading', 'Rooms\nrooms,n\na,1\n', { column: 'rooms' }, ['a']],
  ['a title of one word', 'Stock\nname\na\n', { column: 'name' }, ['a'], /left out the title "Stock"/],
  ['a usual heading for a title', 'Services\n\nname\na\n', {}, ['a']],
  ['a year for a heading', 'n,2024\n1,a\n', { column: '2024' }, ['a']],
  ['no header', 'a,1\nb,2\n', { column: '1', header: false }, ['a', 'b']],
  ['a usual heading for its first key', 'host\nb\n', { header: false }, ['host', 'b']],
  ['an unusual header below a title', 'Lager;\nGerät;Ort\na;1\n', { column: '1', header: true }, ['a']],
  ['a row with no key', 'name,n\n,1\nb,2\n', { column: 'name' }, ['b'], /left out 1 row with no key, from line 2/],
  ['a note at its foot', 'name,n\nb,2\nEnd\n', { column: 'name' }, ['b', 'End'], /line 3 has no other cells/],
  ['nothing but a list', 'turkey\nscanner\n', {}, ['turkey', 'scanner'], /"turkey", is a header, and took it as a key/],
  ['a code page outside its keys', Buffer.from('name,owner\na,Zoë\n', 'latin1'), { column: 'name' }, ['a']],
  ['a named code page', Buffer.from('name\n\x80 café\n', 'latin1'), { encoding: 'windows-1252' }, ['€ café']],
  ['a mark that outranks --encoding', '\ufeffname\ncafé\n', { encoding: 'windows-1252' }, ['café']]
]) {
  test(`a table with ${form} is read`, async () => {
    const result = await read(content, options)
    assert.deepEqual(result.keys, keys)
    if (note !== undefined) assert.match(result.notes, note)
  })
}

for (const [form, content, options, message] of [
  ['several columns', TWO_COLUMNS, {}, /has 2 columns: line 3 has "name", "owner". Choose one with --column/],
  ['another heading', TWO_COLUMNS, { column: 'nmae' }, /has no column "nmae": line 3 has "name", "owner"/],
  ['a key in place of a heading', TWO_COLUMNS, { column: 'scanner' }, /has no column "scanner"/],
  ['too few columns', TWO_COLUMNS, { column: '3' }, /nothing in column 3/],
  ['a heading twice', 'name,name\na,b\n', { column: 'name' }, /several columns "name". Give --column 1 or 2/],
  ['a first row that may be keys', 'a,1\nb,2\n', { column: '1' }, /whether line 1 of .*"a", "1", is a header/],
  ['a usual heading among its keys', 'a,1\n\nhost,2\n\nb,3\n', { column: '1' }, /is a header/],
  ['a usual heading in every row', 'a,host\nb,host\n', { column: '1' }, /is a header/],
  ['quotes and an unusual heading', 'Gerät\n"a, b"\n', {}, /is a header/],
  ['two possible separators', 'a,1;x\nb,2;y\n', { column: '1', header: false }, /separated by "," or by ";"/],
  ['a row longer than the header', 'name,n\nPrinter, big,1\n', { column: 'name' }, /line 2 of .* more cells than/],
  ['a quote left open', 'name,n\na,1\n"b,2\n"c",3\n', { column: 'name' }, /line 3 of .* quote that does not close/],
  ['a quote open from the start', '"name\na\n', {}, /line 1 of .* quote that does not close/],
  ['a line break in a key', 'name\n"a\nb"\n', {}, /line 2 of .* has a line break/],
  ['a code page in a key', Buffer.from('name\ncafé\n', 'latin1'), {}, /line 2 .* not UTF-8.*--encoding windows-1252/],
  ['the wrong --encoding', Buffer.from('name\ncafé\n', 'latin1'), { encoding: 'utf-8' }, /is not in utf-8/],
  ['only a header', 'name,owner\n', { column: 'name' }, /has no keys/],
  ['the bytes of a workbook', Buffer.from('504b030414000600', 'hex'), {}, /is a workbook.*Save the sheet as CSV/]
]) {
  test(`a table with ${form} is refused, with the cause`, async () => {
    await assert.rejects(read(content, options), { name: 'UsageError', message })
  })
}

test('in a list, commas, quotes and a first line like a header are keys, and the user is told', async () => {
  const { keys, notes } = await read(ONE_COLUMN, {}, 'keys.txt')
  assert.deepEqual(keys, ['name', 'scanner', '"Printer, 2nd floor"', '"27"" monitor"'])
  assert.match(notes, /If it is CSV, give --column/)
  assert.deepEqual(await read('name\nPrinter, 2nd floor\n', {}, 'keys.txt'), {
    keys: ['name', 'Printer, 2nd floor'],
    notes: ''
  })
})
