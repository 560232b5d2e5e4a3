package wire

import (
	"fmt"

	"libp2p-cup/interop/pb"
)

// Fault is a failed request or a rejected entry (section 9).
type Fault struct {
	Code   pb.Fault
	Detail string
}

// NewFault reads a missing or unknown code as FAULT_INVALID (2.4).
func NewFault(code pb.Fault, detail string) *Fault {
	if code < pb.Fault_FAULT_UNAVAILABLE || code > pb.Fault_FAULT_INVALID {
		code = pb.Fault_FAULT_INVALID
	}
	return &Fault{code, detail}
}

// Passing reports whether the request is worth another try.
func (f *Fault) Passing() bool {
	return f.Code == pb.Fault_FAULT_UNAVAILABLE || f.Code == pb.Fault_FAULT_BUSY
}

// Error cuts and quotes the detail, which may be a peer's text.
func (f *Fault) Error() string { return fmt.Sprintf("%v: %.256q", f.Code, f.Detail) }
