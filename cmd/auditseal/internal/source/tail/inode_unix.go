//go:build unix && !linux

package tail

import (
	"fmt"
	"os"
	"syscall"
)

// inodeOf identifies a file across restarts.
func inodeOf(_ string, info os.FileInfo) string { return fmt.Sprint(info.Sys().(*syscall.Stat_t).Ino) }

func isDeleted(info os.FileInfo) bool { return info.Sys().(*syscall.Stat_t).Nlink == 0 }
