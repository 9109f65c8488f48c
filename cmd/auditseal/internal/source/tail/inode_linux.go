package tail

import (
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// inodeOf identifies a file across restarts. The birth time tells two uses of one inode apart.
// The device is left out, since its number may change at boot.
func inodeOf(path string, info os.FileInfo) string {
	inode := info.Sys().(*syscall.Stat_t).Ino
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_INO|unix.STATX_BTIME, &stat) == nil && stat.Mask&unix.STATX_BTIME != 0 {
		return fmt.Sprintf("%d@%d.%09d", stat.Ino, stat.Btime.Sec, stat.Btime.Nsec)
	}
	return fmt.Sprint(inode)
}

func isDeleted(info os.FileInfo) bool { return info.Sys().(*syscall.Stat_t).Nlink == 0 }
