package collector

import (
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/backups"
)

func (c *Collector) scheduleBackups(settings *backups.Settings) (err error) {
	if settings == nil {
		return nil
	}
	c.backups, err = backups.Start(c.Log.Path(), settings, backups.Hooks{
		Raise:  func(message string) { c.Alerts.Raise(alert.BackupFailing, settings.To, message) },
		Clear:  func() { c.Alerts.Clear(alert.BackupFailing, settings.To) },
		Logger: c.Log.Logger(),
	})
	return err
}
