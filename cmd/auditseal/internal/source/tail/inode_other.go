//go:build !unix

package tail

import "os"

// inodeOf identifies a file by its path, for want of an inode.
func inodeOf(path string, _ os.FileInfo) string { return path }

// isDeleted is false, since an open file cannot be deleted here.
func isDeleted(os.FileInfo) bool { return false }
