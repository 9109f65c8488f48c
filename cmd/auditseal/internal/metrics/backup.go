package metrics

import (
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/backups"
)

func (c *collector) backup(s scrape) {
	status := backups.ReadStatus(c.log.FS(), time.Now())
	if status == nil {
		return
	}
	if status.AgeSeconds != nil {
		s.gauge("backup_age_seconds", "Time since the last good backup began.", *status.AgeSeconds)
	}
	s.gauge("backup_through_seq", "The last record in the last good backup, or -1.", status.ThroughSeq)
	s.flag("backup_failing", "Whether the newest backup failed, or found damage.", status.Error != "")
}
