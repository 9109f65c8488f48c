//go:build unix && !linux

package oldcopy

import "syscall"

func identify(path string) fileID {
	var stat syscall.Stat_t
	if syscall.Stat(path, &stat) != nil {
		return fileID{}
	}
	return fileID{Inode: uint64(stat.Ino)}
}
