package server

import (
	"crypto/sha256"
	"errors"
	"net/http"

	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// damageIn returns err if it is evidence against the log.
func damageIn(err error) error {
	if segment.IsDamage(err) || errors.Is(err, folder.ErrMismatch) {
		return err
	}
	return nil
}

func getCheckpoint(x *exchange) error {
	log, err := x.namedLog()
	if err != nil {
		return err
	}
	checkpoint, err := x.Log.Checkpoint(x.ctx, log)
	if err != nil {
		return err
	}
	return x.send(http.StatusOK, textType, checkpoint.Note)
}

func getProof(x *exchange) error {
	log, err := x.logWithSeq()
	if err != nil {
		return err
	}
	_, hit, err := x.findBySeq(log)
	if err != nil {
		return err
	}
	proof, err := x.Log.Prove(x.ctx, log, hit.Seq)
	if err == nil && proof.Check(sha256.Sum256(hit.Line)) != nil {
		err = folder.ErrMismatch
	}
	x.noteDamage(damageIn(err))
	if err != nil {
		return err
	}
	return x.send(http.StatusOK, textType, proof.Text())
}
