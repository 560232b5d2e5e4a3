#!/usr/bin/env node
import './polyfills.ts'
import { main } from './program.ts'

await main(process.argv)
