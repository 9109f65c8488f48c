package fleet

import "github.com/auditseal/auditseal/internal/follow/mirror"

func (n *Node) MirrorOptions() mirror.Options { return n.mirrorOptions() }
