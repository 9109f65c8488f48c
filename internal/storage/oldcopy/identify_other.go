//go:build !unix

package oldcopy

// identify knows nothing of a file here, so only a folder's path counts.
func identify(string) fileID { return fileID{} }
