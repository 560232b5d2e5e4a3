// Package pb holds the messages of protocols/*.proto. `go generate ./...` writes them anew, after `npm install`.
package pb

//go:generate ../../../node_modules/.bin/buf generate
