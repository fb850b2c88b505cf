import pytest


@pytest.fixture
def simulate(rows):
    """Makes the table `clicks` from the simulator's arguments."""
    return lambda arguments: rows(f"CREATE OR REPLACE TABLE clicks AS FROM simulate_clicks({arguments})")


@pytest.fixture
def accuracy(value):
    """The share of the simulated `clicks` that cascade_states, with these arguments, gives their true level."""
    return lambda arguments="method => 'em'": value(f"""
        SELECT avg((level = true_level)::INT) FROM clicks
        JOIN (SELECT DISTINCT user_id, ts, level FROM cascade_states('clicks', {arguments})) USING (user_id, ts)
    """)
