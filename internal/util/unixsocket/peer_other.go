//go:build !linux && !darwin && !freebsd

package unixsocket

import (
	"errors"
	"fmt"
)

func peerUID(int) (int, error) {
	return 0, fmt.Errorf("this system does not say who is at the other end of a socket: %w", errors.ErrUnsupported)
}
