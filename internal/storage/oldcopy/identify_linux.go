package oldcopy

import "golang.org/x/sys/unix"

func identify(path string) fileID {
	var extended unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_INO|unix.STATX_BTIME, &extended) == nil && extended.Mask&unix.STATX_BTIME != 0 {
		return fileID{Inode: extended.Ino, Birth: extended.Btime.Sec*1e9 + int64(extended.Btime.Nsec)}
	}
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return fileID{}
	}
	return fileID{Inode: stat.Ino}
}
