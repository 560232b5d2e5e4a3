// Package wire reads and writes the frames of the three protocols: sections 2 and 10 of the specification.
package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"google.golang.org/protobuf/proto"
)

// The protocol ids.
const (
	CanProtocol    = "/cup/can"
	QueryProtocol  = "/cup/query"
	UpdateProtocol = "/cup/update"
)

const (
	maxFrame       = 1 << 20
	maxLengthBytes = 3
)

// ErrMalformed marks a frame on which the receiver must reset the stream (2.3).
var ErrMalformed = errors.New("malformed frame")

// ReadFrame returns the body of the next frame (2.1).
func ReadFrame(r *bufio.Reader) ([]byte, error) {
	length := 0
	for i := range maxLengthBytes {
		b, err := r.ReadByte()
		if err != nil {
			return nil, err
		}
		length |= int(b&0x7f) << (7 * i)
		if length > maxFrame {
			return nil, fmt.Errorf("%w: over %d bytes", ErrMalformed, maxFrame)
		}
		if b < 0x80 {
			body := make([]byte, length)
			_, err := io.ReadFull(r, body)
			return body, err
		}
	}
	return nil, fmt.Errorf("%w: its length takes over %d bytes", ErrMalformed, maxLengthBytes)
}

// WriteFrame writes a message as one frame.
func WriteFrame(w io.Writer, message proto.Message) error {
	body, err := proto.Marshal(message)
	if err != nil {
		return err
	}
	if len(body) > maxFrame {
		return fmt.Errorf("a message of %d bytes does not fit in a frame", len(body))
	}
	_, err = w.Write(append(binary.AppendUvarint(nil, uint64(len(body))), body...))
	return err
}
