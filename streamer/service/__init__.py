"""MQTT, storage, metrics, and the loop that joins them to the engine."""
