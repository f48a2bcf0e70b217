"""Operations along the time axis."""
