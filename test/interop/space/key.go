package space

import (
	"github.com/ipfs/go-cid"
	"golang.org/x/text/unicode/norm"
)

// TextKey is the key that a text stands for (4.1).
func TextKey(text string) []byte { return norm.NFC.Bytes([]byte(text)) }

// CIDKey is the key that a CID stands for (4.1).
func CIDKey(id cid.Cid) []byte { return id.Hash() }
