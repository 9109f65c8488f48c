//go:build !(linux || darwin || freebsd)

package disk

import "errors"

// Free is not known on this system.
func (d *Dir) Free() (int64, error) { return 0, errors.ErrUnsupported }
