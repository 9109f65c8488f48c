//go:build !unix

package disk

import "io/fs"

// Owner reports false, since files on this system have no numeric owner.
func Owner(fs.FileInfo) (uid int, known bool) { return 0, false }
