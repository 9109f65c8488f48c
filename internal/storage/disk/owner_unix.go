//go:build unix

package disk

import (
	"io/fs"
	"syscall"
)

// Owner returns the id of the user whose file it is.
func Owner(info fs.FileInfo) (uid int, known bool) {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return int(stat.Uid), true
	}
	return 0, false
}
