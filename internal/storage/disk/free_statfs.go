//go:build linux || darwin || freebsd

package disk

import "golang.org/x/sys/unix"

// Free returns the bytes on the folder's volume that an ordinary user may still write.
func (d *Dir) Free() (int64, error) {
	var volume unix.Statfs_t
	err := unix.Statfs(d.path, &volume)
	return int64(volume.Bavail) * int64(volume.Bsize), err //nolint:unconvert // the types differ between systems
}
