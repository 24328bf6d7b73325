package web_test

import (
	"testing"

	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

func TestChartsThePublishedFormats(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Configure(`formats = ["cascade", "vacuum"]`)
	w.Publish(w.Everything()...)
	get(w, 200, "/").has("Release 1, cascade", "Release 1, vacuum").lacks("Release 1, clubcard")
}
