//go:build !unix

package disk

import "io/fs"

// Owner knows none where a file has no simple owner.
func Owner(fs.FileInfo) (uid int, known bool) { return 0, false }
