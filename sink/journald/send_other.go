//go:build !linux

package journald

import (
	"errors"

	"github.com/auditseal/auditseal/sink/internal/netconn"
)

func send(*netconn.Conn, []byte) error { return errors.ErrUnsupported }
