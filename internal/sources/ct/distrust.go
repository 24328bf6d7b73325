package ct

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/limelite-pki/limelite/internal/base/durable"
)

// ErrFalseResult is the error once a worker has reported entries that are not
// those which it hashed. Its other results may be as false, and a name proves
// nothing, so the spool drops all that it holds of every log. From then on Follow
// uses no worker, and returns this error even when it has read to the end.
var ErrFalseResult = errors.New("a worker gave false entries")

const falseResultHeader = "limelite/ct-false-result/v1\n"

func (s Spool) falseResultPath() string { return filepath.Join(s.Dir, "false-result") }

// distrusted returns an ErrFalseResult if the spool has the record of one.
func (s Spool) distrusted() error {
	record, err := os.ReadFile(s.falseResultPath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	what := oneLine(strings.TrimSpace(strings.TrimPrefix(string(record), falseResultHeader)))
	return errors.Join(fmt.Errorf("%w (%s), so none is used: check earlier releases with audit --ct, replace the worker, and delete %s",
		ErrFalseResult, what, s.falseResultPath()), err)
}

// distrust records a false result, and empties the spool. It does that before,
// lest a crash leave the record beside segments that then count, and after, for
// those that other followers wrote meanwhile.
func (s Spool) distrust(what string) error {
	err := errors.Join(s.dropSegments(), durable.Write(s.falseResultPath(), []byte(falseResultHeader+what+"\n"), 0o644), s.dropSegments())
	return errors.Join(fmt.Errorf("%w (%s)", ErrFalseResult, what), err)
}

func (s Spool) dropSegments() error {
	logs, err := os.ReadDir(s.Dir)
	for _, log := range logs {
		if log.IsDir() {
			files, listErr := listSegments(filepath.Join(s.Dir, log.Name()))
			err = errors.Join(err, listErr)
			for _, file := range files {
				err = errors.Join(err, removeFile(file.path))
			}
		}
	}
	return err
}
