package server

import (
	"net/http"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/fleet"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/backups"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/tail"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/verify"
	"github.com/auditseal/auditseal/witness"
)

func getHealth(x *exchange) error { return x.send(http.StatusOK, textType, []byte("ok\n")) }

// getReadiness needs no credential, so its answer names no sink and no file.
func getReadiness(x *exchange) error {
	if x.closing.Err() != nil || x.Log.Ready(x.ctx) != nil {
		return failf(http.StatusServiceUnavailable, "AUDIT_NOT_AVAILABLE", "a record could not be confirmed now; GET /v1/status says why")
	}
	return x.send(http.StatusOK, textType, []byte("ready\n"))
}

func getMetrics(x *exchange) error {
	x.status = http.StatusOK
	x.Metrics.ServeHTTP(x.w, x.r)
	return nil
}

// callerInfo is the body of GET /v1/me.
type callerInfo struct {
	Kind        string `json:"kind"`
	Name        string `json:"name"`
	authz.Grant `json:",inline"`
	Log         string `json:"log"`
	// Damaged says that the log is known not to verify.
	Damaged bool `json:"damaged"`
}

func (x *exchange) callerInfo() callerInfo {
	return callerInfo{x.caller.Kind, x.caller.ID, x.caller.Grant, x.Log.ID(), x.damaged()}
}

func getMe(x *exchange) error { return sendJSON(x, http.StatusOK, x.callerInfo()) }

func (s *Server) damaged() bool {
	report := s.Alerts.Verification().Report
	return report != nil && report.Verdict == verify.Tampered || s.Alerts.Stats().Open[alert.LogDamaged] > 0
}

// status is the body of GET /v1/status.
type status struct {
	folder.Summary `json:",inline"`
	Ready          bool `json:"ready"`
	// Problems are why the log is not ready, and why parts of this are missing.
	Problems     []string             `json:"problems"`
	Damaged      bool                 `json:"damaged"`
	Checkpoint   string               `json:"checkpoint"`
	PublicKeys   []string             `json:"public_keys"`
	Keys         []keyStatus          `json:"keys"`
	Sinks        []sink.Status        `json:"sinks"`
	Witnesses    []witness.Status     `json:"witnesses"`
	Mirrors      []fleet.MirrorStatus `json:"mirrors,omitempty"`
	Follow       []tail.Status        `json:"follow,omitempty"`
	WitnessKey   string               `json:"witness_key,omitempty"`
	Holds        []system.Hold        `json:"holds"`
	Retention    retention            `json:"retention"`
	Verification verification         `json:"verification"`
	Archive      *archivepos.Position `json:"archive,omitempty"`
	// PredecessorArchives are by the predecessor's id.
	PredecessorArchives map[string]*archivepos.Position `json:"predecessor_archives,omitempty"`
	Backup              *backups.Status                 `json:"backup,omitempty"`
}

type keyStatus struct {
	Version   int       `json:"version"`
	PublicKey []byte    `json:"public_key"`
	FirstSeq  int64     `json:"first_seq"`
	Since     time.Time `json:"since,omitzero"`
}

type retention struct {
	Keep     string `json:"keep,omitempty"`
	MaxFiles int    `json:"max_files,omitzero"`
	MaxSize  int64  `json:"max_size,omitzero"`
}

type verification struct {
	Report  *verify.Report `json:"report,omitempty"`
	At      time.Time      `json:"at,omitzero"`
	Running bool           `json:"running"`
	Done    int64          `json:"done,omitzero"`
	Total   int64          `json:"total,omitzero"`
}

// getStatus answers with whatever it can find out, since it is needed most when something is broken.
func getStatus(x *exchange) error {
	log, err := x.Log.Store()
	if err != nil {
		return err
	}
	s := status{Damaged: x.damaged(), Sinks: x.Log.Sinks(), Witnesses: x.Witnesses.Status(), PublicKeys: log.Public().Lines[:]}
	s.Mirrors, s.Follow = x.Fleet.Status(), x.Followed.Status()
	_, s.WitnessKey = x.Fleet.Witness()
	note := func(err error) bool {
		if err != nil {
			s.Problems = append(s.Problems, err.Error())
		}
		return err == nil
	}
	s.Archive, s.PredecessorArchives = x.Log.Archive(), x.Log.PredecessorArchives()
	s.Backup = backups.ReadStatus(x.Log.FS(), time.Now())
	s.Ready = note(x.Log.Ready(x.ctx))
	checkpoint, err := folder.ReadCheckpoint(x.Log.FS(), log.Public())
	s.Checkpoint = string(checkpoint.Note)
	if note(err) {
		s.Summary, err = folder.Summarize(x.Log.FS(), log.Public())
		note(err)
	}
	policy := log.CachedPolicy()
	note(policy.Doubt)
	s.Log, s.Holds = x.Log.ID(), policy.Holds

	history := log.Keys()
	s.Keys = []keyStatus{{Version: 1, PublicKey: history.First}}
	for _, h := range history.Handovers {
		s.Keys = append(s.Keys, keyStatus{h.Version, h.PublicKey, h.Seq + 1, h.RecordedAt})
	}
	rules := x.Log.Rules()
	s.Retention = retention{MaxFiles: rules.MaxFiles, MaxSize: rules.MaxSize}
	if rules.Keep > 0 {
		s.Retention.Keep = units.FormatDuration(rules.Keep)
	}
	v := x.Alerts.Verification()
	note(v.Err)
	s.Verification = verification{v.Report, v.At, v.Running, v.Done, v.Total}
	return sendJSON(x, http.StatusOK, s)
}
