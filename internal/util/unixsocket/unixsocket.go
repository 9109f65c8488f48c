// Package unixsocket listens on and dials Unix sockets at paths of any length,
// and says who is at the other end.
package unixsocket

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
)

// maxPathLength is what every system's sockaddr_un can hold.
const maxPathLength = 100

// viaShortPath reaches a path that is too long through a link to its folder.
func viaShortPath[T any](path string, use func(string) (T, error)) (result T, err error) {
	if len(path) <= maxPathLength {
		return use(path)
	}
	folder, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return result, err
	}
	temporary, err := os.MkdirTemp("", "")
	if err == nil && len(temporary) > maxPathLength/2 {
		_ = os.Remove(temporary) // it is empty
		temporary, err = os.MkdirTemp("/tmp", "")
	}
	if err != nil {
		return result, err
	}
	defer os.RemoveAll(temporary)
	link := filepath.Join(temporary, "l")
	if err := os.Symlink(folder, link); err != nil {
		return result, err
	}
	return use(filepath.Join(link, filepath.Base(path)))
}

// Dial connects to the socket at path.
func Dial(ctx context.Context, path string) (net.Conn, error) {
	return viaShortPath(path, func(path string) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "unix", path) })
}

// Listen makes a socket at path, in the place of one that a dead process left.
func Listen(path string, mode fs.FileMode) (net.Listener, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() != fs.ModeSocket {
		return nil, fmt.Errorf("%s exists, and is not a socket", path)
	} else if err == nil {
		conn, err := Dial(context.Background(), path)
		if !errors.Is(err, syscall.ECONNREFUSED) {
			if err == nil {
				err = errors.Join(errors.New("another process listens there"), conn.Close())
			}
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		_ = os.Remove(path) // or else listening says why not
	}
	inner, err := viaShortPath(path, func(path string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: path})
	})
	if err != nil {
		return nil, err
	}
	inner.SetUnlinkOnClose(false)
	l := &listener{Listener: inner, path: path}
	if err := os.Chmod(path, mode); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

type listener struct {
	net.Listener
	path   string
	unlink sync.Once
}

func (l *listener) Addr() net.Addr { return &net.UnixAddr{Net: "unix", Name: l.path} }

func (l *listener) Close() error {
	l.unlink.Do(func() { _ = os.Remove(l.path) }) // the next Listen copes if it stays
	return l.Listener.Close()
}

// PeerUID returns the user whom the kernel knows to be at the other end.
func PeerUID(conn net.Conn) (uid int, err error) {
	unix, ok := conn.(*net.UnixConn)
	if !ok {
		return 0, errors.New("not a Unix socket")
	}
	raw, err := unix.SyscallConn()
	if err != nil {
		return 0, err
	}
	controlErr := raw.Control(func(fd uintptr) { uid, err = peerUID(int(fd)) })
	return uid, errors.Join(err, controlErr)
}

// UserName returns the name of a user, or "uid:" and the number.
func UserName(uid int) string {
	if known, err := user.LookupId(strconv.Itoa(uid)); err == nil {
		return known.Username
	}
	return "uid:" + strconv.Itoa(uid)
}
