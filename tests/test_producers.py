"""Files as gfortran, Octave and ncgen really write them."""

import subprocess

import numpy as np
import pytest
from scipy import sparse
from support import RATES, decay, decayed, needs

import nirom
from nirom.io.array_files import read_one
from nirom.io.snapshots import read_runs

TIMES = np.linspace(0, 1, 9) ** 2
START = np.arange(1.0, 13) * (-1) ** np.arange(12)
STATES = decayed(1.5, TIMES, start=START)

FORTRAN = """\
program writer
  implicit none
  integer :: i, n
  double precision :: t, u(12), weights(12) = [(0d0, i = 1, 9), 1.5d-3, 1d-120, 1d-120]
  namelist /group/ weights
  do n = 0, 8
    t = (n / 8d0)**2
    u = [(i * (-1)**(i - 1) * exp(-1.5d0 * (1 + (i - 1) / 11d0) * t), i = 1, 12)]
    write(11, *) t, u
    write(12, '(5D24.16)') t, u
    write(13, '(ES22.15)') t
    write(13, '(4ES22.15)') u
    write(14, '(*(G0, :, ","))') t, u
    write(15, '(13F5.3)') t, u
  end do
  write(16, nml=group)
  write(17, '(A)') '%%MatrixMarket matrix array real general'
  write(17, *) 12, 1
  write(17, '(D24.16)') weights
end program
"""

OCTAVE = """\
t = linspace(0, 1, 9) .^ 2;
flat = ((1:12) .* (-1) .^ (0:11))' .* exp(-1.5 * linspace(1, 2, 12)' * t);
U = reshape(flat, 3, 4, 9);
result = struct('U', U, 'tout', t', 'mu', 1.5);
M = sparse([1 2 3 1], [1 2 3 3], [1 2 3 4]);
for form = {'v6', 'v7', 'hdf5'}
  save(['-' form{1}], ['grid-' form{1} '.mat'], 'U', 't');
  save(['-' form{1}], ['struct-' form{1} '.mat'], 'result');
  save(['-' form{1}], ['sparse-' form{1} '.mat'], 'M');
end
save('-v4', 'flat-v4.mat', 'flat', 't');
table = [t' flat'];
save('-ascii', '-double', 'flat-ascii.mat', 'table');
save('text.mat', 'U', 't');
"""

CDL = """\
netcdf run {{
dimensions: time_counter = UNLIMITED ; y = 3 ; x = 4 ; p = 1 ; letters = 8 ; two = 2 ;
variables:
  double time_counter(time_counter) ; time_counter:units = "days since 1900-01-01" ; time_counter:axis = "T" ;
  double time_counter_bnds(time_counter, two) ;
  float u(time_counter, y, x) ;
  char parameter(p, letters) ;
  double mu(p) ;
data: time_counter = {times} ; u = {states} ; parameter = "k" ; mu = 1.5 ;
}}
"""


def assert_reads(path, rows=9, **keys):
    ((mu, times, states, *_),) = read_runs(decay(RATES, initial_state=START), [{"file": path, **keys}])
    assert mu == 1.5
    np.testing.assert_allclose(times, TIMES[:rows], atol=1e-9)
    np.testing.assert_allclose(states, STATES[:rows], rtol=1e-7)


@needs("gfortran")
def test_gfortran(tmp_path):
    (tmp_path / "writer.f90").write_text(FORTRAN)
    subprocess.run(["gfortran", "-o", "writer", "writer.f90"], cwd=tmp_path, check=True)
    subprocess.run(["./writer"], cwd=tmp_path, check=True)
    for unit in (11, 12, 13, 14):
        assert_reads(tmp_path / f"fort.{unit}", mu=[1.5])
    with pytest.raises(nirom.NiromError, match="line 1.*does not fit its format"):
        assert_reads(tmp_path / "fort.15", mu=[1.5])
    listed = (tmp_path / "fort.16").read_text().partition("=")[2].rpartition("/")[0]
    assert "9*0" in listed
    (tmp_path / "fort.16").write_text(listed)
    for unit in (16, 17):
        np.testing.assert_allclose(read_one(tmp_path / f"fort.{unit}"), [0] * 9 + [1.5e-3, 1e-120, 1e-120])


@needs("octave")
def test_octave(tmp_path):
    subprocess.run(["octave", "--no-gui", "--norc", "--eval", OCTAVE], cwd=tmp_path, check=True)
    for form in ("v6", "v7", "hdf5"):
        assert_reads(tmp_path / f"grid-{form}.mat", mu=[1.5])
        assert_reads(tmp_path / f"struct-{form}.mat")
        matrix = read_one(tmp_path / f"sparse-{form}.mat")
        assert sparse.issparse(matrix) and matrix.toarray().tolist() == [[1, 0, 4], [0, 2, 0], [0, 0, 3]]
    for form in ("v4", "ascii"):
        assert_reads(tmp_path / f"flat-{form}.mat", mu=[1.5])
    with pytest.raises(nirom.NiromError, match="save -v7"):
        assert_reads(tmp_path / "text.mat", mu=[1.5])


@needs("ncgen")
@pytest.mark.parametrize("kind", ["nc3", "nc6", "nc5", "nc4"])
def test_ncgen(kind, tmp_path):
    times, states = (", ".join(map(str, values.ravel())) for values in (40_000 + TIMES, STATES[:7]))
    (tmp_path / "run.cdl").write_text(CDL.format(times=times, states=states + ", _" * 24))
    subprocess.run(["ncgen", "-k", kind, "-o", "run.nc", "run.cdl"], cwd=tmp_path, check=True)
    with pytest.warns(nirom.NiromWarning, match="only 7 of its 9 snapshots were written"):
        assert_reads(tmp_path / "run.nc", 7, time_unit="days")
